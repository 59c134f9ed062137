
Maximize
 profit: 3 desks + 5 shelves
Subject To
 sawing: 0.5 desks <= 2
 sanding: 2 shelves <= 12
 assembly: 1.5 desks + shelves <= 9
End
